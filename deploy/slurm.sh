#!/bin/bash
# One study on one node. Near its time limit the job stops, is queued again, and then goes on
# from the stored runs.
#
#   sbatch deploy/slurm.sh study.yaml [OPTIONS OF uq run]
#
# It runs the `uq` on PATH, or with UQ_IMAGE=uq-service.sif that image under Apptainer.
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

workspace=${UQ_WORKSPACE:-$PWD/uq-results}
mkdir -p "$workspace"
uq=(uq)
if [ -n "${UQ_IMAGE:-}" ]; then
    uq=(apptainer exec --bind "$workspace:/workspace" "$UQ_IMAGE" uq)
    workspace=/workspace
fi

"${uq[@]}" run "$@" --workspace "$workspace" --workers "${SLURM_CPUS_PER_TASK:-1}" &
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
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
