"""The text of `gpufilt --help`. A test checks that it names every command."""

OVERVIEW = """\
usage: gpufilt COMMAND IN OUT [options]

Structure-oriented filtering of 2-D and 3-D seismic data. Start with

    gpufilt denoise survey.sgy clean.sgy --qc qc.png

Each command has a --help of its own. --version prints the version.

removing noise:
  denoise                     noise, swings and spikes, with nothing to tune
  remove-footprint            the stripes that acquisition leaves
  eced                        diffusion along the layers
  eed                         diffusion along edges
  ced                         diffusion along lines or layers
  implicit-smoothing          along a guide's layers, up to given faults
  plane-wave-filter           combine predictions from neighbouring traces
  principal-component-filter  keep the waveform that traces share
  perona-malik                diffusion that spares large differences
  multiscale-diffusion        the same in each wavelet sub-band
  linear-diffusion            a Gaussian
  triangle-smooth             a triangle along each axis
  orthogonalize               return signal that a filter left in the noise

along each trace:
  bandpass                    keep a band of frequencies
  agc                         even out the amplitudes by automatic gain control
  remove-agc                  take that gain off again
  rms-amplitude               the root mean square in a sliding window
  envelope                    the strength of reflections, whatever their phase
  instantaneous-phase         the phase of each sample
  instantaneous-frequency     how fast the phase changes
  spectral-decomposition      the magnitudes at a few frequencies
  rgb-blend                   draw three of those as red, green and blue

filling and combining:
  interpolate                 fill missing traces, or make the grid finer
  stack                       stack gathers, weighted by local similarity
  balance-spectrum            flatten the spectrum at every time
  smooth-divide               a smooth ratio of two volumes

attributes:
  slopes                      the slopes of the layers
  curvature                   the most-positive and most-negative curvature of the layers
  coherence                   how alike traces are along the dip
  total-energy                the energy in the window of coherence
  local-similarity            how alike two volumes are
  dip-filter                  smooth or sharpen an attribute along the dip
  kuwahara                    smooth an attribute within facies, and sharpen their edges
  window-statistics           mean, deviation and percentiles along the dip

faults and horizons:
  faults                      from amplitudes to thin faults, dip and azimuth
  enhance-faults              join and sharpen the faults in a coherence volume
  skeletonize                 thin faults to their crests
  label-faults                number, measure and export whole faults
  fault-connectivity          keep the faults that join two horizons
  horizon-slice               the values of a volume along a horizon
  corender                    draw faults over amplitude, or dip and azimuth

looking at results:
  view                        browse a survey, and try filters on the part in view
  qc                          compare two files on one web page, with a verdict
  plot                        draw a section or a map, for a slide

files and this machine:
  info                        a file's format, geometry and history
  convert                     copy a file, or a part of it, to any format
  run                         run a recipe of several filters on files, in one pass
  recipe                      list or print the recipes that come with gpufilt
  batch                       run a filter on many files
  demo                        denoise a synthetic survey and save a picture
  doctor                      check the installation and the kernels"""


COMMANDS = [line.split()[0] for line in OVERVIEW.splitlines() if line.startswith("  ") and line[2] != " "]
