"""What porex needs of the machine: its disk, folders for caches, and the ranks that a launcher started."""
