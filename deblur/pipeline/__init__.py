"""From file to file: the one path that the command and `restore_file` share."""
