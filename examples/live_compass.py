"""A live compass of tracks, which keeps up with any pipe.

    receiver | ncbsbl estimate - --dtype cf32 --frame 4096 --sample-rate 250e3 --uca 5 \\
        --radius 0.4 --heading 0 --track --format json | python live_compass.py

Drawing is far slower than estimating, and a reader that waits for it stalls the receiver. So one
thread reads every line and keeps only each track's latest bearing, and the window draws whatever is
there when it is ready. With a file name, it saves the last view there, and opens no window.
"""

import json
import sys
import threading
from collections.abc import Iterable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

FADE_S = 5.0  # Of the capture's time, until a silent track is gone from the view.
REDRAW_S = 0.05


class Latest:
    """The time, and each track's last time, bearing and error bar. It is replaced whole."""

    def __init__(self) -> None:
        self.view: tuple[float, dict[int, tuple[float, float, float]]] = 0.0, {}

    def read(self, lines: Iterable[str]) -> None:
        for line in lines:
            frame = json.loads(line)
            now = frame["time_s"] or 0.0
            tracks = {n: last for n, last in self.view[1].items() if now - last[0] < FADE_S}
            names = "track", "track_compass_deg", "track_doa_deg", "track_doa_std_deg"
            for number, compass, doa, std in zip(*(frame[name] for name in names), strict=True):
                if number is not None:  # Without --heading, azimuth 0 is drawn as north.
                    tracks[number] = now, -doa % 360 if compass is None else compass, std
            self.view = now, tracks


def draw(ax: Axes, latest: Latest) -> None:
    now, tracks = latest.view
    for artist in [*ax.patches, *ax.texts]:
        artist.remove()
    for number, (heard, bearing, std) in tracks.items():
        angle, style = np.radians(bearing), {"alpha": 1 - (now - heard) / FADE_S}
        edges = angle + np.radians(max(std, 0.5)) * np.array([0, -1, 1])
        ax.fill(edges, [0, 1, 1], color=f"C{number % 10}", **style)
        ax.text(angle, 0.7, f" {number}: {bearing:.1f}°", **style)
    ax.set(title=f"{now:.1f} s", ylim=(0, 1))


def main() -> None:
    latest, ax = Latest(), plt.figure().add_subplot(polar=True)
    ax.set(theta_zero_location="N", theta_direction=-1, yticks=[])
    reader = threading.Thread(target=latest.read, args=[sys.stdin], daemon=True)
    reader.start()
    if len(sys.argv) > 1:
        reader.join()
        draw(ax, latest)
        plt.savefig(sys.argv[1])
        return
    timer = ax.figure.canvas.new_timer(interval=int(1000 * REDRAW_S))
    timer.add_callback(lambda: (draw(ax, latest), ax.figure.canvas.draw_idle()))
    timer.start()
    plt.show()


if __name__ == "__main__":
    main()
