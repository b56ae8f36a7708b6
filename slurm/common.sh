# shellcheck shell=bash
# Sourced by the batch scripts. Slurm runs a copy of a script, so they find the checkout through FRACLAP_ROOT or,
# without it, the folder they were submitted from.
#
#   FRACLAP_LAUNCHER   mpiexec (the default), or for example "srun --mpi=pmix"; it is given -n RANKS
#   FRACLAP_OUT        the folder for results; by default results/JOBNAME-JOBID

# The scripts ask for no memory: Slurm refuses --mem beside --mem-per-cpu, even where one is an #SBATCH line.

# Load the cluster's MPI, PETSc and FFTW modules here, if it has them.

root=$(dirname "$(dirname "$(realpath "${BASH_SOURCE[0]}")")")
"$root/scripts/setup"
# shellcheck source=/dev/null
source "${FRACLAP_VENV:-$root/.venv}/bin/activate"

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
# The program explains a non-zero exit status itself; Open MPI 4 and 5 need not add to that.
export OMPI_MCA_orte_execute_quiet=1 PRTE_MCA_prte_execute_quiet=1

out=${FRACLAP_OUT:-results/$SLURM_JOB_NAME-${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}}
mkdir -p "$out"

read -ra launcher <<<"${FRACLAP_LAUNCHER:-mpiexec}"

# launch RANKS COMMAND...
launch() { "${launcher[@]}" -n "$@"; }
