"""Ways in which two scans of an unchanged head differ. Each family draws its form, sign and strength at random."""

FAMILIES = {
    "curve": "a monotone change of contrast: a power, an S, or a line or spline through moved tissue levels",
    "tissue": "grey matter and CSF change their intensities, each in proportion to its share of a voxel",
    "scalp": "scalp and neck grow or shrink",
    "fat": "fat is suppressed, or shifted along an axis",
    "motion": "the head nods, turns or slides while parts of k-space are read",
    "coil": "the steep bias field of surface coils",
    "voxel": "larger voxels, by truncating k-space",
    "filter": "a vendor's filter: sharpening, a window on k-space, or smoothing that spares edges",
    "gradient": "uncorrected error of the gradients, after a shift of the table",
    "flow": "ghosts of the carotid arteries across the temporal lobes",
    "cut": "a field of view that only just holds the brain, so that much of the skull is missing",
    "scanner": "a new scanner: tissue, coil, voxel, filter and gradient at once",
    "sequence": "another timing or field strength, by which each tissue's signal changes",
    "bandwidth": "a lower bandwidth, so that fat, and the brain beside air, lie further along the readout",
    "readout": "another axis of readout, along which they then lie",
}
