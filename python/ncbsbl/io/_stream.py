"""A capture that arrives through a pipe: raw I/Q, or KrakenSDR frames."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from .._checks import warn
from . import _kraken, _raw
from ._capture import Batch, Segment, checked_framing, cut
from ._formats import HEAD_BYTES, signed_form
from ._messages import listing
from ._open import require_channels
from ._pipes import wait_for
from ._stored import Bytes, sample_dtype

NAME = "standard input"
_READ_BYTES = 1 << 20
# A frame is held whole. A header that claims more is damaged.
_LARGEST_FRAME = 1 << 30


class Stream:
    """Yields each frame as soon as it has arrived, and keeps none."""

    def __init__(
        self, source: io.BufferedIOBase, channels: int, dtype: str | None, segments: str
    ) -> None:
        self._source, self._channels, self._wanted = source, channels, segments
        self._dtype = None if dtype is None else sample_dtype(dtype)
        self._held = bytearray()
        self.form = "KrakenSDR" if dtype is None else "raw"
        self.leftover: str | None = None  # What the end of the stream cut short.

    def batches(self, frame: int | None, *, hop: int | None) -> Iterator[Batch]:
        frame, hop = checked_framing(frame, hop)
        if self._dtype is None:
            return self._kraken_batches(frame, hop)
        if frame is None:
            raise ValueError(f"raw I/Q on {NAME} has no frames of its own; give --frame")
        return self._raw_batches(frame, hop or frame)

    def _fill(self, size: int) -> bool:
        """Wait for this many bytes, and take any more that are ready. False if they never come."""
        if size > _LARGEST_FRAME:
            raise ValueError(f"a frame of {size} bytes on {NAME} is over the limit of 1 GiB")
        while len(self._held) < size and (more := self._next_bytes()):
            self._held += more
        return len(self._held) >= size

    def _next_bytes(self) -> bytes:
        """Empty only at the end."""
        more: bytes | None = self._source.read1(_READ_BYTES)
        # On a non-blocking pipe, read1 gives nothing in a pause too. Only read tells them apart.
        while not more and (more := self._source.read(1)) is None:
            wait_for(self._source.fileno(), writing=False)
        return more or b""

    def _take(self, size: int, keep: int = 0) -> Bytes:
        """The first bytes, of which the last `keep` are also kept."""
        taken = bytes(memoryview(self._held)[:size])
        del self._held[: size - keep]
        return Bytes(NAME, taken, size)

    def _require_form(self) -> None:
        if not self._held:
            raise ValueError(f"{NAME} is empty; pipe a capture into it")
        form = signed_form(bytes(self._held[:HEAD_BYTES]), NAME) or "raw"
        if form != self.form:
            cures = {"raw": "give its sample type with --dtype", "KrakenSDR": "leave out --dtype"}
            raise ValueError(f"{NAME} is in {form} format; {cures.get(form, 'give it as a file')}")

    def _raw_batches(self, frame: int, hop: int) -> Iterator[Batch]:
        assert self._dtype is not None
        step, start, used = self._channels * self._dtype.itemsize, 0, 0
        self._fill(frame * step)
        self._require_form()
        while self._fill(frame * step):
            count = (len(self._held) // step - frame) // hop + 1
            span = (count - 1) * hop + frame
            data = self._take(span * step, used := max(frame - hop, 0) * step)
            segment = _raw.interleaved(data, self._dtype, self._channels)
            yield from cut(replace(segment, start=start), frame, hop)
            start += count * hop
            for left in range((hop - frame) * step, 0, -_READ_BYTES):  # Between frames.
                self._fill(min(left, _READ_BYTES))
                del self._held[: min(left, _READ_BYTES)]
        if not start:
            raise ValueError(
                f"{NAME} ended after {len(self._held) // step} snapshots, short of one frame of "
                f"{frame}; use a shorter --frame"
            )
        if spare := len(self._held) - used:
            more = f" and {spare % step} bytes" if spare % step else ""
            self.leftover = f"the last {spare // step} snapshots{more} do not fill a frame"

    def _kraken_batches(self, frame: int | None, hop: int | None) -> Iterator[Batch]:
        skipped: Counter[str] = Counter()
        used = False
        for segment in _kraken.segments_of(self._kraken_frames()):
            if self._wanted in ("all", segment.kind):
                self._require_fit(segment, frame)
                used = True
                yield from cut(segment, frame, hop)
            else:
                skipped[segment.kind] += 1
        tally = listing([f"{count} {kind}" for kind, count in skipped.items()])
        if not used:
            raise ValueError(
                f"{NAME} ended with no whole {self._wanted} frame"
                + (f", only {tally}; to use those, choose with --segments" if tally else "")
            )
        if tally and self._wanted == "data":
            warn(f"{NAME}: left out {tally} frames")

    def _require_fit(self, segment: Segment, frame: int | None) -> None:
        require_channels([segment], self._channels, NAME)
        if frame is not None and frame > segment.snapshots:
            raise ValueError(
                f"a frame of {frame} snapshots does not fit in the receiver's own, of "
                f"{segment.snapshots}; use a shorter frame"
            )

    def _kraken_frames(self) -> Iterator[tuple[_kraken.Header, Bytes]]:
        self._fill(_kraken.HEADER_BYTES)
        self._require_form()
        while self._fill(_kraken.HEADER_BYTES):
            padding = _kraken.RECORDER_PADDING
            if not self._held[0] and self._fill(padding) and not any(self._held[:padding]):
                del self._held[:padding]
                continue
            header = _kraken.read_header(bytes(self._held[: _kraken.HEADER_BYTES]), NAME)
            size = _kraken.sample_bytes(header)
            if not self._fill(_kraken.HEADER_BYTES + size):
                break
            data = self._take(_kraken.HEADER_BYTES + size)
            if size:
                yield header, data.part(_kraken.HEADER_BYTES, size)
        if self._held:
            self.leftover = f"the last {len(self._held)} bytes do not fill a frame"
