#!/usr/bin/env bash
# An evolution that outlasts the time limit: on Slurm's warning it writes a checkpoint and requeues itself,
# at most FRACLAP_REQUEUES times (default 20). The warning must leave time for one step and the checkpoint.
#   sbatch [--time T] [--signal B:USR1@SECONDS] slurm/evolve.sbatch [OPTIONS]
#SBATCH --job-name=evolve
#SBATCH --ntasks=128
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail
warned=
trap 'warned=1' USR1
source "${FRACLAP_ROOT:-$SLURM_SUBMIT_DIR}/slurm/common.sh"

(($#)) || set -- --dim 3 --domain ball --points 255 --initial 1 --t-end 1 --dt 1e-4 --save-every 500
checkpoint=$out/checkpoint.h5
[[ ! -e $checkpoint ]] || set -- "$@" --restart "$checkpoint"
# A job may be resized while it waits, and SLURM_NTASKS keeps the number that was submitted.
ranks=$(squeue --noheader --jobs "$SLURM_JOB_ID" --Format NumTasks | xargs)
echo "start ${SLURM_RESTART_COUNT:-0} of job $SLURM_JOB_ID, ranks: $ranks"

# The warning reaches only this shell, and launchers differ in what they pass on. Telling one rank is enough, so
# those on this node note their process ids. They ignore the signal until the program is ready for it.
pids=$out/pids
: >"$pids"
# shellcheck disable=SC2016  # each rank expands this
rank='trap "" USR1; [ "$(uname -n)" != "$1" ] || echo $$ >>"$2"; shift 2; exec "$@"'
launch "$ranks" sh -c "$rank" rank "$(uname -n)" "$pids" \
    python -m fraclap_mpi evolve --output "$out/u.h5" --report "$out/report.json" "$@" --checkpoint "$checkpoint" &
run=$!
while kill -0 "$run" 2>/dev/null; do
    if [[ $warned ]] && read -r pid <"$pids"; then kill -USR1 "$pid" 2>/dev/null || true; fi
    sleep 1
done
status=0
wait "$run" || status=$?
rm -f "$pids"

if ((status == 75)); then
    if ((${SLURM_RESTART_COUNT:-0} < ${FRACLAP_REQUEUES:-20})); then
        echo "exit status 75: requeueing"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "no requeues left; to go on, submit the same command with FRACLAP_OUT=$out" >&2
    fi
fi
exit "$status"
