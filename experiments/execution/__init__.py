"""Running replicates: arms, jobs, the runner, its workers and its journal."""
