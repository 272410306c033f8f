"""A GNU Radio block that publishes bearings as messages.

In GNU Radio Companion, paste this file into a Python Block. Run alone, it drives the block from a
simulated circle of five antennas, and prints each message.
"""

import numpy as np
import pmt

import ncbsbl
from gnuradio import blocks, gr


class Bearings(gr.basic_block):
    """Takes one stream for each antenna of a circle, and publishes a dictionary for each frame."""

    def __init__(self, antennas: int = 5, radius: float = 0.4, frame: int = 4096) -> None:
        """`radius` is in wavelengths, and `frame` in samples."""
        super().__init__(name="Bearings", in_sig=[np.complex64] * antennas, out_sig=None)
        self._port = pmt.intern("bearings")
        self.message_port_register_out(self._port)
        self._estimator = ncbsbl.Estimator(ncbsbl.uca(antennas, radius))
        self._frame = np.empty((antennas, frame), np.complex64)
        self._filled = self._start = 0

    def general_work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        length = self._frame.shape[1]
        count = min(length - self._filled, *map(len, inputs))
        for row, samples in zip(self._frame, inputs, strict=True):
            row[self._filled : self._filled + count] = samples[:count]
        self._filled += count
        if self._filled == length:
            self._publish()
            self._filled, self._start = 0, self._start + length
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


def run(z: np.ndarray, block: Bearings) -> list[dict]:
    """Plays (antennas, samples) through a flowgraph, and returns the messages."""
    graph, store = gr.top_block(), blocks.message_debug()
    for channel, samples in enumerate(z):
        graph.connect(blocks.vector_source_c(samples.tolist()), (block, channel))
    graph.msg_connect(block, "bearings", store, "store")
    graph.run()
    return [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


if __name__ == "__main__":
    scene = ncbsbl.simulate(ncbsbl.uca(5, 0.4), [25, 140], 0, snr_db=10, n_snapshots=4 * 4096)
    for message in run(scene, Bearings()):
        print(message)
