"""The acquisition effects of a simulated scan."""

from dataclasses import dataclass, field, replace
from typing import Any


def _effect(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Protocol:
    """The size of each effect. Those given as an SD are drawn anew for every scan."""

    rotation_sd_degrees: float = _effect(3.0, "the pose, about each axis")
    translation_sd_mm: float = _effect(3.0, "the pose, along each axis")
    scale_sd_percent: float = _effect(0.2, "drift of the scanner's scale, along each axis")
    bias_sd_percent: float = _effect(8.0, "the bias field")
    noise_percent: float = _effect(2.5, "Rician noise, of the brain's mean")
    contrast: float = _effect(1.0, "the power to which intensities are raised")
    blur_mm: float = _effect(0.0, "the SD of a Gaussian blur")
    motion_mm: float = _effect(0.0, "a movement during the scan, which rings")
    voxel_mm: tuple[float, float, float] = _effect((1.0, 1.0, 1.0), "the voxel size")

    def upgraded(self) -> "Protocol":
        """A changed protocol: another contrast, more blur and more noise."""
        blur_mm = (self.blur_mm**2 + 0.5**2) ** 0.5
        return replace(self, contrast=self.contrast * 0.85, blur_mm=blur_mm, noise_percent=self.noise_percent * 1.5)
