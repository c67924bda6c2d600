"""What every layer needs: errors, limits and the reading and writing of files."""
