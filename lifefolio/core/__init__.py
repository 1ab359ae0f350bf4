"""Parts with no economics: errors, files, vector math and threads."""
