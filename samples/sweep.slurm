#!/bin/bash
# Shares the sweep of sweep.rel among the tasks of a job array. From this folder:
#   sbatch --wait sweep.slurm
#   cat sweep-part-*.txt        # the output of the single run, in its order
#SBATCH --array=1-4
#SBATCH --output=sweep-part-%4a.txt
#SBATCH --error=sweep-errors-%4a.txt
relmath --sweep OMEGA=.5:1.5:.05 --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" sweep.rel
