"""The decoder as sinter takes it. This is imported only when it is asked for, since sinter is optional."""

from typing import Any

import numpy as np
import sinter
from numpy.typing import NDArray

from ._decoder import Decoder


class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return self.decoder.decode_batch(bit_packed_detection_event_data, bit_packed=True)


class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    """Each of sinter's workers is a process, and so decodes on one thread."""

    def compile_decoder_for_dem(self, *, dem: Any) -> _Compiled:
        return _Compiled(Decoder(dem, threads=1))
