"""The analysis file and the commands. Only this package prints."""
