"""A coordinator and its chargers as asyncio tasks that exchange JSON through queues.

python examples/event_loop.py [SCENARIO]
"""

import asyncio
import json
import sys

import spmds_py
from spmds_py import Charger, Coordinator, Prices, Upload


async def charge(downlink, uplink):
    charger = Charger()
    while text := await downlink.get():
        upload = charger.receive(Prices(**json.loads(text)))
        await uplink.put(json.dumps(upload.to_dict()))


async def coordinate(scenario):
    coordinator = Coordinator(scenario, "active")
    downlinks, uplink = {name: asyncio.Queue() for name in scenario.fleet.ids}, asyncio.Queue()
    async with asyncio.TaskGroup() as tasks:
        for downlink in downlinks.values():
            tasks.create_task(charge(downlink, uplink))
        while messages := coordinator.next_round():
            for prices in messages:
                await downlinks[prices.charger].put(json.dumps(prices.to_dict()))
            for _ in messages:  # on a link that loses messages, stop at a deadline instead
                coordinator.receive(Upload(**json.loads(await uplink.get())))
        for downlink in downlinks.values():
            await downlink.put(None)
    return coordinator.result


result = asyncio.run(coordinate(spmds_py.load(sys.argv[1] if len(sys.argv) > 1 else "ieee13")))
print(f"{result.status} after {result.rounds} rounds, with a peak of {result.total_kw.max():.0f} kW")
