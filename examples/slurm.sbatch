#!/bin/bash
# Two nodes of four GPUs, with one process on each node. Add your partition and account, activate the
# environment in which you ran pip install ".[cuda]", and submit from this folder: sbatch slurm.sbatch
#SBATCH --job-name=jaxmarriage
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# A node's processes share out its GPUs, so two or four tasks on each node work too.
# If one process dies, srun ends the others.
run=(srun --gpu-bind=none --kill-on-bad-exit=1)

"${run[@]}" jaxmarriage doctor --devices gpu || exit

# The budget ends half an hour before the job does, which leaves time to compile and conclude.
"${run[@]}" python slurm_estimate.py --devices gpu --output run1 --time-budget 12600
code=$?

# Out of time: queue again and resume from the checkpoint. After a crash, submit again by hand.
if [ "$code" -eq 5 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 10 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
