"""The per-path C++ that the GPU kernels and the compiled CPU extension share."""
