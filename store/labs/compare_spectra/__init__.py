"""The VIPA study's MATLAB structs."""
