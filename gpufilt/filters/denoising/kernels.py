"""The kernels that `denoise` runs on ordinary data. Named in advance, they are compiled together, which is quicker."""

from __future__ import annotations

_ALWAYS = """
    scan_traces cell_power separable mark_loud mark_hushed<8> layer_misfit mend_samples measure_segments layer_step
    link_difference link_openness time_spectra window_noises add_windows
"""
_BY_AXES = {
    2: "slope_terms<1> slope_ratio<1> level_terms<1> noise_levels<1> window_powers<32> wiener_blend<32>",
    3: """
        slope_terms<8> slope_ratio<8> level_terms<8> noise_levels<8> window_powers<16> wiener_blend<16>
        crossline_spectra<16> crossline_samples<16>
    """,
}
_UNLESS_RANDOM = """
    average_at_reach coarsen_across coarsen_along log_sizes refine_across damp_outliers clip_slices part_energies
    cell_means cell_amplitudes finish_features convolve_features pool_features add_coarse_features finish_shares
    add_shares band_sums
"""


def usual_kernels(ndim: int, noise: str) -> list[str]:
    """For `Backend.prepare`."""
    return f"{_ALWAYS} {_BY_AXES[ndim]} {_UNLESS_RANDOM if noise == 'auto' else ''}".split()
