"""The default case's topology on bare sockets: no checksum, no decoding, no checks, no books."""

import multiprocessing
import tempfile
import time

import numpy as np
import zmq

RATE, SAMPLES, WARM_UP = 500, 2500, 500
SCANS = WARM_UP + SAMPLES


def sockets(folder, name, sources):
    context = zmq.Context()
    out, inbound = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    out.bind(f"ipc://{folder}/{name}")
    inbound.subscribe(b"")
    inbound.rcvtimeo = out.rcvtimeo = 20_000
    for source in sources:
        inbound.connect(f"ipc://{folder}/{source}")
    return context, out, inbound


def hop(folder, name, source, barrier):
    context, out, inbound = sockets(folder, name, [source] if source else [])
    out.recv()
    barrier.wait(20)
    start = time.monotonic() // 1 + 1
    for k in range(SCANS):
        if source:
            out.send_multipart(inbound.recv_multipart())
        else:
            time.sleep(max(0, start + k / RATE - time.monotonic()))
            out.send_multipart([b"%d" % k, bytes(200), b"%d" % time.monotonic_ns()])
    context.destroy(linger=2000)


def median_microseconds():
    spawn = multiprocessing.get_context("fork")
    barrier, first, latencies = spawn.Barrier(4), {}, []
    with tempfile.TemporaryDirectory() as folder:
        hops = (("s1", None), ("s2", None), ("t1", "s1"), ("t2", "s2"))
        processes = [
            spawn.Process(target=hop, args=(folder, *h, barrier), daemon=True) for h in hops
        ]
        for process in processes:
            process.start()
        context, _, inbound = sockets(folder, "fc", ["t1", "t2"])
        for _ in range(2 * SCANS):
            scan, _, stamp = inbound.recv_multipart()
            if scan in first:
                latencies.append(time.monotonic_ns() - max(first[scan], int(stamp)))
            first[scan] = int(stamp)
        context.destroy()
        for process in processes:
            process.join()
    return float(np.median(latencies[WARM_UP:])) / 1000
