"""A GNU Radio block that publishes bearings as messages.

In GNU Radio Companion, paste this file into a Python Block, and feed it from an Interleave block
with a stream for each antenna. Companion takes the first class, and fixes its ports from the
default arguments, so only a block with one input can have its number of antennas changed there.

Run alone, this drives the block from a simulated circle of five antennas, and prints each message.
"""

import numpy as np
import pmt

import ncbsbl
from gnuradio import blocks, gr


class InterleavedBearings(gr.basic_block):
    """Takes a circle's antennas, interleaved, and publishes a dictionary for each frame."""

    def __init__(
        self, antennas: int = 5, radius: float = 0.4, frame: int = 4096, clockwise: bool = False
    ) -> None:
        """`radius` is in wavelengths, and `frame` in samples."""
        super().__init__(name="Bearings", in_sig=self._inputs(antennas), out_sig=None)
        self._port = pmt.intern("bearings")
        self.message_port_register_out(self._port)
        self._estimator = ncbsbl.Estimator(ncbsbl.uca(antennas, radius, clockwise=clockwise))
        self._frame = np.empty((frame, antennas), np.complex64).T
        self._filled = self._start = 0

    @staticmethod
    def _inputs(_antennas: int) -> list[type]:
        return [np.complex64]

    def general_work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        columns = self._frame.T.reshape(-1, len(inputs))  # A view, with a column for each input.
        count = min(len(columns) - self._filled, *map(len, inputs))
        for column, samples in zip(columns.T, inputs, strict=True):
            column[self._filled : self._filled + count] = samples[:count]
        self._filled += count
        if self._filled == len(columns):
            self._publish()
            self._filled, self._start = 0, self._start + self._frame.shape[1]
        self.consume_each(count)
        return 0

    def _publish(self) -> None:
        # A batch marks a frame that holds NaN, where `estimate` would raise and stop the flowgraph.
        found = self._estimator.estimate_batch(self._frame[None], threads=1)
        message = {
            "start": self._start,
            "status": ncbsbl.Status(found.status[0]).name,
            "flags": [flag.name for flag in ncbsbl.Flag if flag & int(found.flags[0])],
            "doa_deg": found.doa_deg[0, : found.count[0]].tolist(),
            "doa_std_deg": found.doa_std_deg[0, : found.count[0]].tolist(),
        }
        self.message_port_pub(self._port, pmt.to_pmt(message))


class Bearings(InterleavedBearings):
    """The same with an input for each antenna, for a flowgraph that is written in Python."""

    @staticmethod
    def _inputs(antennas: int) -> list[type]:
        return [np.complex64] * antennas


def run(z: np.ndarray, block: InterleavedBearings) -> list[dict]:
    """Plays (antennas, samples) through a flowgraph, and returns the messages."""
    graph, store = gr.top_block(), blocks.message_debug()
    entry = block
    if not isinstance(block, Bearings):
        entry = blocks.interleave(gr.sizeof_gr_complex)
        graph.connect(entry, block)
    for channel, samples in enumerate(z):
        graph.connect(blocks.vector_source_c(samples.tolist()), (entry, channel))
    graph.msg_connect(block, "bearings", store, "store")
    graph.run()
    return [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


if __name__ == "__main__":
    scene = ncbsbl.simulate(ncbsbl.uca(5, 0.4), [25, 140], 0, snr_db=10, n_snapshots=4 * 4096)
    for message in run(scene, Bearings()):
        print(message)
