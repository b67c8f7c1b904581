from typing import Annotated

from online.settings import Section, about


class AdvisorySettings(Section, frozen=True):
    """When the estimators' values give rise to a low-priority alert."""

    brs_low_ms_per_mmhg: Annotated[
        float, about("BRS in the LF band is low under this, in ms/mmHg.", ge=0)
    ] = 3.0
