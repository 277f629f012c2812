"""The commands. Each imports its study only when it runs, so that help comes at once."""
