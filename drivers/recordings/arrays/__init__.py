"""Formats that hold named arrays of numbers: MATLAB, NumPy and TDMS."""
