#!/bin/bash
# Shares the sweep of sweep.rel among the tasks of a job array. From this folder:
#   sbatch --wait sweep.slurm
#   cat sweep-part-*.txt        # the output of the single run, in its order
# To run some tasks again:
#   sbatch --array=2,4 sweep.slurm
#SBATCH --array=1-4
#SBATCH --output=sweep-part-%4a.txt
#SBATCH --error=sweep-errors-%4a.txt

# Keep this equal to the end of --array above. Slurm's own count of the tasks shrinks when only some are run again.
SHARDS=4

relmath --sweep OMEGA=.5:1.5:.05 --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" sweep.rel
