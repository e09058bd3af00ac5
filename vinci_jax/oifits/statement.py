"""The statement of how the V² were made, as header cards and a table of calibrators."""

from vinci_jax.calibration.statement import (
    NOT_STATED,
    SEPARATOR,
    SOFTWARE,
    Statement,
    UsedDiameter,
    parts_of,
)
from vinci_jax.oifits.tables import Cards, TableColumn, table_hdu
from vinci_jax.raw.fits.cards import Header
from vinci_jax.raw.header.primary import says_simulated

CALIBRATOR_TABLE = "NS_CALIBRATORS"


def statement_cards(statement: Statement) -> Cards:
    """For the primary header."""
    software, *earlier = statement.software
    return {
        "PROCSOFT": software,
        **({"PREVSOFT": SEPARATOR.join(earlier)} if earlier else {}),
        "ESTIMATR": SEPARATOR.join(statement.estimator),
        "CALMETH": SEPARATOR.join(statement.calibration),
        **({"SIMULATE": True} if statement.simulated else {}),
    }


def calibrator_hdu(statement: Statement) -> bytes:
    """A row for each calibrator and band."""
    if not statement.diameters:
        return b""
    names, bands, sizes_mas, errors_mas, sources = zip(*statement.diameters, strict=True)
    fields = [
        TableColumn("TARGET", "A", names),
        TableColumn("BAND", "A", bands, width=1),
        TableColumn("DIAMETER", "D", sizes_mas, "mas"),
        TableColumn("DIAMETER_ERR", "D", errors_mas, "mas"),
        TableColumn("SOURCE", "A", sources),
    ]
    return table_hdu(CALIBRATOR_TABLE, {}, fields)


def statement_in(header: Header, diameters: list[UsedDiameter]) -> Statement:
    """What anyone's file says of itself, for a product that this release makes from it."""

    def values(keyword: str) -> tuple[str, ...]:
        return parts_of(header.text(keyword))

    writers = (f"written by {each}" for each in values("PROCSOFT") if each != SOFTWARE)
    return Statement(
        (SOFTWARE, *writers, *values("PREVSOFT")),
        values("ESTIMATR") or (NOT_STATED,),
        values("CALMETH") or (NOT_STATED,),
        tuple(diameters),
        says_simulated(header),
    )
