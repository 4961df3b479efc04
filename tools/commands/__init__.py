"""One module for each group of commands. Each imports what is heavy only when it runs."""
