"""Three C chargers against the site controller, over TCP on this computer. The last is a Cortex-M4 in QEMU.

python examples/site/run.py [FOLDER]      builds into FOLDER, by default out/site
"""

import os
import selectors
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import spmds_py

HERE = Path(__file__).resolve().parent
SPEED = 25  # as in port.h
MOST = 320  # the level of full power, as in charger.c

scenario = spmds_py.load(HERE / "scenario.toml")
fleet, out = scenario.fleet, Path(sys.argv[1] if len(sys.argv) > 1 else "out/site").resolve()
stays = [round(60 * scenario.horizon.slot_minutes * caps.sum()) for caps in fleet.cap]
on_chip = len(fleet) - 1


def build():
    for target in ("c", "cortex-m4"):
        command = [sys.executable, "-m", "spmds_py", "build", "--target", target, "--out", out / target]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    car = f"-DADDRESS={on_chip} -DSTAY_SECONDS={stays[on_chip]} -DKWH={fleet.energy_kwh[on_chip]}f"
    subprocess.run(["make", "-sB", "-C", HERE, f"OUT={out}", f"CAR={car}"], check=True)
    spmds_py.solve(scenario, "active")  # so that nothing is compiled while the clocks run


def command_of(address, port):
    if address != on_chip:
        return [out / "charger", *map(str, (port, address, stays[address], fleet.energy_kwh[address]))]
    board = ["-machine", "mps2-an386", "-display", "none", "-monitor", "none", "-semihosting"]
    uart = ["-serial", f"tcp:127.0.0.1:{port},nodelay=on"]
    return ["qemu-system-arm", *board, *uart, "-kernel", out / "charger.elf"]


def control(links, pilots):
    """Carry bytes for the controller until the chargers have ended. Yields each pilot's changes."""
    controller, started = spmds_py.SiteController(scenario, "ip", restarted=False), time.monotonic()
    with selectors.DefaultSelector() as selector:
        for source in (*links, pilots):
            selector.register(source, selectors.EVENT_READ)
        while True:
            ready = selector.select(0.01)
            now = SPEED * (time.monotonic() - started)
            for key, _ in ready:
                data = b""
                with suppress(ConnectionError):
                    data = os.read(key.fd, 4096)
                if key.fileobj == pilots:
                    if not data:
                        return
                    yield from ((now, line) for line in data.decode().splitlines())
                elif data:
                    controller.receive(now, data, port=key.fd)
                else:
                    selector.unregister(key.fileobj)
            frames = b"".join(controller.send(now))
            for link in links:
                with suppress(ConnectionError):  # that car has left, and its charger has ended
                    link.sendall(frames)


def show(changes):
    room_kw = scenario.feeder.limit_kw[1] - scenario.base_kw[1].max()
    levels, given_wh = [0] * len(fleet), [0] * len(fleet)
    print("seconds", *(f"{name:>10}" for name in fleet.ids), f"  kW, of {room_kw:g}")
    for seconds, line in changes:
        if not line[:1].isdigit():
            sys.exit(f"a charger said: {line}")
        address, level, watt_hours = map(int, line.split())
        levels[address], given_wh[address] = level, watt_hours
        amps = (f"{level / 10:8.1f} A" for level in levels)
        print(f"{seconds:7.0f}", *amps, f"{fleet.max_kw @ levels / MOST:6.2f}", flush=True)
    for name, wh, kwh in zip(fleet.ids, given_wh, fleet.energy_kwh, strict=True):
        print(f"{name} got {wh} Wh of {1000 * kwh:.0f}")


def main():
    build()
    pilots, their_end = os.pipe()  # one pipe keeps all their lines in order
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as cleanup:
        server.settimeout(30)
        links = []
        for address in reversed(range(len(fleet))):  # QEMU is the slowest to start
            command = command_of(address, server.getsockname()[1])
            charger = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=their_end, stderr=their_end)
            cleanup.enter_context(charger)
            cleanup.callback(charger.kill)
            links.append(cleanup.enter_context(server.accept()[0]))
            links[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        os.close(their_end)
        show(control(links, pilots))


if __name__ == "__main__":
    main()
