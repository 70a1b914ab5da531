"""Classic DICOM, one file a slice, by the standard's own geometry (PS3.3, C.7.6.2)."""

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

PATIENT = {"PatientName": "Zyxwer^Quenby", "PatientID": "MRN7734219", "PatientBirthDate": "19580317", "PatientSex": "F"}
MPRAGE = {
    "SeriesDescription": "t1_mprage_sag",
    "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"],
    "MRAcquisitionType": "3D",
    "ScanningSequence": ["GR", "IR"],
    "RepetitionTime": 2300,
    "EchoTime": 2.98,
    "InversionTime": 900,
    "FlipAngle": 9,
    "Manufacturer": "SIEMENS",
    "ManufacturerModelName": "Prisma",
    "MagneticFieldStrength": 3,
    "PatientPosition": "HFS",
    "DeviceSerialNumber": "66012345",
    "InstitutionName": "Vorpal Infirmary",
}
FLAIR = {
    "SeriesDescription": "t2_space_da-fl",
    "ScanningSequence": ["SE", "IR"],
    "RepetitionTime": 5000,
    "EchoTime": 390,
}


def write_series(folder, image, date="20200301", number=3, **tags):
    """The nibabel `image`, whose voxels are whole numbers, sliced along its last axis. Returns the files."""
    folder.mkdir(parents=True, exist_ok=True)
    to_lps, voxels = np.diag([-1.0, -1, 1, 1]) @ image.affine, np.asarray(image.dataobj).astype("<u2")
    spacing, paths = np.linalg.norm(to_lps[:3, :3], axis=0), []
    study, series = generate_uid(entropy_srcs=[date]), generate_uid(entropy_srcs=[date, str(number), str(tags)])

    def decimals(values):
        return [format_number_as_ds(float(each)) for each in np.ravel(values)]

    for k in range(voxels.shape[2]):
        file = Dataset()
        file.file_meta = FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        own = {"SOPClassUID": MRImageStorage, "SOPInstanceUID": generate_uid(entropy_srcs=[series, str(k)])}
        own |= {"StudyInstanceUID": study, "SeriesInstanceUID": series, "SeriesNumber": number, "InstanceNumber": k + 1}
        own |= {"StudyDate": date, "AcquisitionDate": date, "StudyTime": "101500", "AcquisitionTime": "102000"}
        own |= {"Modality": "MR", "PixelSpacing": decimals(spacing[1::-1]), "SliceThickness": decimals(spacing[2])[0]}
        own |= {"ImageOrientationPatient": decimals((to_lps[:3, :2] / spacing[:2]).T)}
        own |= {"ImagePositionPatient": decimals(to_lps[:3, 3] + k * to_lps[:3, 2])}
        for name, value in (own | PATIENT | MPRAGE | tags).items():
            if value is not None:
                setattr(file, name, value)
        file.set_pixel_data(voxels[:, :, k].T.copy(), "MONOCHROME2", 16, generate_instance_uid=False)
        paths.append(folder / f"IM{number:03}{k:04}")
        file.save_as(paths[-1], enforce_file_format=True)
    return paths
