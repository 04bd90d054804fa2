"""A gadget behind a pseudo-terminal, under a name that comes and goes like a USB port's."""

import os
import select
import threading
import time
import tty
from contextlib import suppress


class SerialSocket:
    def __init__(self, path, gadget):
        self.path, self.gadget, self.address = path, gadget, str(path)
        self._thread = None

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.gadget.reset()
        self.path.symlink_to(os.ttyname(self._slave))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._thread:
            self.path.unlink()
            self._stop.set()
            self._thread.join()
            self._thread = None
            os.close(self._master)
            os.close(self._slave)

    def _serve(self):
        began_s = time.monotonic()
        while not self._stop.is_set():
            packets = []
            if select.select([self._master], [], [], 0.004)[0]:
                packets += self.gadget.written(os.read(self._master, 1024))
            for _, data in packets + self.gadget.due(time.monotonic() - began_s):
                with suppress(BlockingIOError):
                    os.write(self._master, data)
