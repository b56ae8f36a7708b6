#!/usr/bin/env bash
# Strong scaling: one problem on each rank count in FRACLAP_RANKS, by default 1, 2, 4, ... up to the whole job.
#   FRACLAP_RANKS="32 64 128" sbatch --ntasks 128 slurm/scaling.sbatch [OPTIONS]
#SBATCH --job-name=scaling
#SBATCH --ntasks=128
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -eo pipefail
source "${FRACLAP_ROOT:-$SLURM_SUBMIT_DIR}/slurm/common.sh"

(($#)) || set -- --dim 3 --domain ball --points 255
read -ra counts <<<"${FRACLAP_RANKS:-}"
if ((${#counts[@]} == 0)); then
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
    counts+=("$SLURM_NTASKS")
fi

reports=()
for ranks in "${counts[@]}"; do
    reports+=("$out/ranks-$ranks.json")
    launch "$ranks" python -m fraclap_mpi solve --quiet "$@" --report "${reports[-1]}"
done

python - "${reports[@]}" <<'END' | tee "$out/table.txt"
import json
import sys
from pathlib import Path

runs = [json.loads(Path(name).read_text()) for name in sys.argv[1:]]
print("ranks  iterations  set-up/s   solve/s  speed-up  efficiency")
for run in runs:
    ranks, seconds = run["ranks"], run["seconds"]
    speedup = runs[0]["seconds"]["solve"] / seconds["solve"]
    print(
        f"{ranks:5}  {run['iterations']:10}  {seconds['setup']:8.3f}  {seconds['solve']:8.3f}"
        f"  {speedup:8.2f}  {speedup * runs[0]['ranks'] / ranks:10.0%}"
    )
END
