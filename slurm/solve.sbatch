#!/usr/bin/env bash
# One large solve, over as many nodes as the ranks need.
#   sbatch [--ntasks N] slurm/solve.sbatch [OPTIONS]
#SBATCH --job-name=solve
#SBATCH --ntasks=256
#SBATCH --time=01:00:00
set -eo pipefail
source "${FRACLAP_ROOT:-$SLURM_SUBMIT_DIR}/slurm/common.sh"

(($#)) || set -- --dim 3 --domain ball --points 511

launch "$SLURM_NTASKS" python -m fraclap_mpi solve --output "$out/u.h5" --report "$out/report.json" "$@"
