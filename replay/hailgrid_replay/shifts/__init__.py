"""Shift plans as files, and the experiment of Jia, Xu and Liu."""
