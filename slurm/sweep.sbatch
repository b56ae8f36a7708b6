#!/usr/bin/env bash
# One solve for each alpha, as a job array. Task i takes entry i of FRACLAP_ALPHAS, counting from 0.
#   FRACLAP_ALPHAS="0.5 1 1.5" sbatch --array 0-2 slurm/sweep.sbatch [OPTIONS]
#SBATCH --job-name=sweep
#SBATCH --array=0-8
#SBATCH --ntasks=16
#SBATCH --time=00:30:00
set -eo pipefail
source "${FRACLAP_ROOT:-$SLURM_SUBMIT_DIR}/slurm/common.sh"

(($#)) || set -- --domain lshape --points 4095
read -ra alphas <<<"${FRACLAP_ALPHAS:-0.2 0.4 0.6 0.8 1.0 1.2 1.4 1.6 1.8}"
alpha=${alphas[SLURM_ARRAY_TASK_ID]:?there are ${#alphas[@]} alphas; use --array 0-$((${#alphas[@]} - 1))}

launch "$SLURM_NTASKS" python -m fraclap_mpi solve "$@" \
    --alpha "$alpha" --output "$out/alpha-$alpha.h5" --report "$out/alpha-$alpha.json"
