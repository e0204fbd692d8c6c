"""A pymodbus master and slave on one line of pseudo-terminals, with a third that taps it.

It prints the tap's path. For each line of its input it then makes some requests, of which the line `lose` has the
first reply lost, and prints that line and `done`.
"""

import os
import select
import sys
import threading
import tty

from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

TIMEOUT_S = float(sys.argv[1])
UNIT = 17
loses_replies = threading.Event()


def terminal():
    line, port = os.openpty()
    tty.setraw(port)
    return line, os.ttyname(port)


(master, master_path), (slave, slave_path), (tap, tap_path) = terminal(), terminal(), terminal()
is_tapped = threading.Event()


def carry():
    while True:
        for sender in select.select([master, slave], [], [])[0]:
            data = os.read(sender, 256)
            if sender == slave and loses_replies.is_set():
                continue
            if is_tapped.is_set():
                os.write(tap, data)
            os.write(slave if sender == master else master, data)


def serve():
    device = SimDevice(id=UNIT, simdata=[SimData(0, count=50, values=7, datatype=DataType.REGISTERS)])
    StartSerialServer(device, port=slave_path, baudrate=19200)


def is_answered():
    try:
        return not client.read_holding_registers(1, count=3, device_id=UNIT).isError()
    except ModbusIOException:
        return False


for work in (carry, serve):
    threading.Thread(target=work, daemon=True).start()
client = ModbusSerialClient(master_path, baudrate=19200, timeout=TIMEOUT_S, retries=0)
while not is_answered():
    pass
is_tapped.set()
print(tap_path, flush=True)

for command in map(str.strip, sys.stdin):
    if command == "lose":
        loses_replies.set()
        assert not is_answered()
        loses_replies.clear()
    for value in range(5):
        assert is_answered()
        assert not client.write_register(2, value, device_id=UNIT).isError()
        assert not client.write_registers(3, [value, 300], device_id=UNIT).isError()
        assert client.read_holding_registers(900, device_id=UNIT).isError()
    print(command, "done", flush=True)
