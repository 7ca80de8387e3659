"""A fit on the disk: its folder, the archive in it, and the upgrades between formats."""
