#!/bin/bash
# One study on one node. Near its time limit the job stops, is queued again, and then goes on
# from the stored runs.
#
#   sbatch deploy/slurm.sh study.yaml [OPTIONS OF uq run]
#
# It runs the `uq` on PATH, or with UQ_IMAGE=uq-service.sif that image under Apptainer. Unless
# --workers says otherwise, uq uses the job's CPUs.
#
#SBATCH --job-name=uq
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# A study that stores nothing within the time limit would otherwise come back for ever.
most_restarts=${UQ_MOST_RESTARTS:-20}
workspace=${UQ_WORKSPACE:-uq-results}
fresh=false
previous=
for word in "$@"; do
    case $previous,$word in
        --workspace,*) workspace=$word ;;
        *,--workspace=*) workspace=${word#*=} ;;
        *,--fresh) fresh=true ;;
    esac
    previous=$word
done

if [ -n "${UQ_IMAGE:-}" ]; then
    # The image keeps its caches in /workspace, so the chosen folder goes there.
    mkdir -p "$workspace" || exit
    apptainer exec --bind "$(realpath "$workspace"):/workspace" "$UQ_IMAGE" \
        uq run "$@" --workspace /workspace &
else
    uq run "$@" &
fi
study=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM "$study"' USR1
trap 'kill -TERM "$study"' TERM

# A signal ends `wait` early, while the study is still saving its result.
while kill -0 "$study" 2>/dev/null; do
    wait "$study"
done
wait "$study"
status=$?

if $out_of_time && [ "$status" -eq 130 ]; then
    if $fresh; then
        echo "Not queued again: --fresh would start over. Give it a longer --time." >&2
    elif [ "${SLURM_RESTART_COUNT:-0}" -ge "$most_restarts" ]; then
        echo "Not queued again after $most_restarts restarts. Submit it anew to go on." >&2
    else
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
