"""The path integral (Kim, Hyun and Hwang): a price as a chain of Gaussian kernels, each an FFT.

`path_integral` and `grid` are this one scheme on one axis and on several. Sources of error:

- Quadrature across strikes, barriers and exercise boundaries: see `weights`. Refinement bounds it.
- A finite, periodic domain. Values are bounded, so this is at most that bound times the chance that
  a path leaves the domain; each claim works it out.
- Rounding, which each claim bounds from its size and its number of steps.
"""
