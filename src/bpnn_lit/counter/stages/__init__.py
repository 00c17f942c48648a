"""One technique a file or folder, under its name in the literature. No stage imports another."""
