"""What any program needs: errors, notes, text files, shipped files, threads and signals."""
