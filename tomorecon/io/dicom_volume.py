"""A reconstructed volume as a DICOM Breast Tomosynthesis Image (PS3.3 A.55)."""

import json
import math
import struct
from datetime import datetime
from pathlib import Path

from pydicom import Dataset, FileMetaDataset
from pydicom.uid import BreastTomosynthesisImageStorage, ExplicitVRLittleEndian, generate_uid

from tomorecon._version import __version__
from tomorecon.errors import FileError
from tomorecon.geometry import Grid
from tomorecon.io.dicom import quiet
from tomorecon.io.dicom_volume_exam import Heritage, inherit
from tomorecon.io.dicom_volume_greys import TOP, Scale, tissue_window
from tomorecon.io.dicom_volume_items import code, decimal, item
from tomorecon.io.dicom_volume_pose import Layout, lay_out
from tomorecon.io.records import VolumeRecord

MAX_SIDE = 2**16 - 1
MAX_BYTES = 2**32 - 2

_NAME = "tomorecon"
_SERIES_NUMBER = 9000  # sorts after the scanner's own series
_KIND = ["DERIVED", "PRIMARY", "TOMOSYNTHESIS", "NONE"]
_PRESENTATION = {
    "PixelPresentation": "MONOCHROME",
    "VolumetricProperties": "VOLUME",
    "VolumeBasedCalculationTechnique": "TOMOSYNTHESIS",
}
_ITERATIVE = ("113963", "DCM", "Iterative Reconstruction")
_DIRECT = {
    "fbp": ("113962", "DCM", "Filtered Back Projection"),
    "shift-and-add": ("112187", "DCM", "Unspecified method of calculation"),
}


def check_grid(grid: Grid) -> None:
    """Refuse a grid that one DICOM object cannot hold. Needs no volume, so it can run before the work."""
    _, rows, columns = grid.shape
    mend = "Use larger voxels or a smaller region, or write an .h5 file."
    if max(rows, columns) > MAX_SIDE:
        raise FileError(
            f"A DICOM slice has at most {MAX_SIDE:,} rows and columns, not {rows:,} x {columns:,}. {mend}"
        )
    if _pixel_bytes(grid) > MAX_BYTES:
        raise FileError(
            f"A DICOM file holds at most {MAX_BYTES:,} bytes of pixels, and a volume of shape {grid.shape} "
            f"needs {_pixel_bytes(grid):,}. {mend}"
        )


def write(path: Path, record: VolumeRecord) -> None:
    """Store the volume as a new series, in the study of its projections if they came from DICOM."""
    check_grid(record.grid)
    scale = Scale.spanning(record.result.volume)
    with quiet(), path.open("wb") as stream:
        layout = lay_out(record.grid, record.geometry, record.exam)
        _header(record, layout, scale).save_as(stream, enforce_file_format=True)
        # Pixel Data is the last element, so it can follow slice by slice with no second copy of the volume.
        stream.write(struct.pack("<HH2s2xI", 0x7FE0, 0x0010, b"OW", _pixel_bytes(record.grid)))
        for image in layout.frames(record.result.volume):
            stream.write(scale.store(image).tobytes())


def _pixel_bytes(grid: Grid) -> int:
    return 2 * math.prod(grid.shape)


def _header(record: VolumeRecord, layout: Layout, scale: Scale) -> Dataset:
    heritage = inherit(record.exam)
    header = heritage.attributes
    header.update(_series(record))
    header.update(_image(record.grid))
    header.SharedFunctionalGroupsSequence = [_shared_groups(record, layout, scale, heritage)]
    header.PerFrameFunctionalGroupsSequence = [
        _frame_groups(number, position) for number, position in enumerate(layout.positions.tolist(), 1)
    ]
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return header


def _series(record: VolumeRecord) -> Dataset:
    """What made the volume, how, and when."""
    now = datetime.now()
    result = record.result
    run = {
        "method": result.method,
        "options": dict(result.options),
        "device": record.device,
        "projector": record.projector,
        "stop_reason": str(result.stop_reason),
    } | ({"corrections": record.corrections} if record.corrections else {})
    return item(
        SOPClassUID=BreastTomosynthesisImageStorage,
        SOPInstanceUID=generate_uid(prefix=None),
        SeriesInstanceUID=generate_uid(prefix=None),
        FrameOfReferenceUID=generate_uid(prefix=None),
        PositionReferenceIndicator="",
        Modality="MG",
        SeriesNumber=_SERIES_NUMBER,
        InstanceNumber=1,
        SeriesDescription=f"RESEARCH, not for diagnosis: {_NAME} {result.method}",
        ContentQualification="RESEARCH",
        ImageComments=json.dumps(run),
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        Manufacturer=_NAME,
        ManufacturerModelName=_NAME,
        DeviceSerialNumber="none",
        SoftwareVersions=__version__,
        AcquisitionContextSequence=[],
    )


def _image(grid: Grid) -> Dataset:
    frames, rows, columns = grid.shape
    return item(
        ImageType=_KIND,
        NumberOfFrames=frames,
        Rows=rows,
        Columns=columns,
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=0,
        BurnedInAnnotation="NO",
        LossyImageCompression="00",
        PresentationLUTShape="IDENTITY",
        **_PRESENTATION,
    )


def _shared_groups(record: VolumeRecord, layout: Layout, scale: Scale, heritage: Heritage) -> Dataset:
    dz, dy, dx = map(decimal, record.grid.spacing)
    breast = code("76752008", "SCT", "Breast")
    return item(
        PixelMeasuresSequence=[item(PixelSpacing=[dy, dx], SliceThickness=dz, SpacingBetweenSlices=dz)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=list(map(decimal, layout.orientation)))],
        FrameAnatomySequence=[item(FrameLaterality=heritage.laterality, AnatomicRegionSequence=[breast])],
        PixelValueTransformationSequence=[item(RescaleIntercept="0", RescaleSlope="1", RescaleType="US")],
        RealWorldValueMappingSequence=[_attenuation(scale)],
        FrameVOILUTSequence=[_window(record, scale)],
        DerivationImageSequence=_derivation(record.result.method, heritage.sources),
    )


def _attenuation(scale: Scale) -> Dataset:
    """The mapping to 1/mm. It cannot go in the rescale attributes, which this class fixes at the identity."""
    mapping = item(
        LUTLabel="ATTENUATION",
        LUTExplanation="Linear attenuation coefficient",
        MeasurementUnitsCodeSequence=[code("/mm", "UCUM", "per millimeter")],
        RealWorldValueSlope=scale.slope,
        RealWorldValueIntercept=scale.intercept,
    )
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", TOP)
    return mapping


def _window(record: VolumeRecord, scale: Scale) -> Dataset:
    black, white = (scale.level(value) for value in tissue_window(record.result.volume))
    width = max(white - black + 1, 2)
    return item(
        WindowCenter=decimal(black + width / 2),
        WindowWidth=decimal(width),
        WindowCenterWidthExplanation="TISSUE",
    )


def _derivation(method: str, sources: list[Dataset]) -> list[Dataset]:
    if not sources:
        return []
    derivation = item(
        DerivationDescription=f"Reconstructed by {_NAME} {__version__} with the method {method}",
        DerivationCodeSequence=[code(*_DIRECT.get(method, _ITERATIVE))],
        SourceImageSequence=sources,
    )
    return [derivation]


def _frame_groups(number: int, position: list[float]) -> Dataset:
    return item(
        FrameContentSequence=[item(StackID="1", InStackPositionNumber=number)],
        PlanePositionSequence=[item(ImagePositionPatient=list(map(decimal, position)))],
        XRay3DFrameTypeSequence=[item(FrameType=_KIND, **_PRESENTATION)],
    )
