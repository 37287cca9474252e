"""The simulator's messages as a list, for a sender that needs more say than `wardbell simulate` gives."""

import socket
import threading

from service import wardbell

ACKNOWLEDGEMENT = b"\x0bMSH|^~\\&|||||20260101||ACK|1|P|2.5.1\rMSA|AA|\r\x1c\r"


def simulated_messages(*flags: object) -> list[str]:
    messages: list[str] = []

    def take() -> None:
        with listener.accept()[0] as connection:
            frame = b""
            while data := connection.recv(65536):
                if (frame := frame + data).endswith(b"\x1c\r"):
                    messages.append(frame[1:-2].decode())
                    frame = b""
                    connection.sendall(ACKNOWLEDGEMENT)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=take, daemon=True).start()
        wardbell("simulate", "--to", f"127.0.0.1:{listener.getsockname()[1]}", *flags)
    return messages


def fields(message: str, segment: str) -> list[str]:
    return next(line for line in message.split("\r") if line.startswith(segment)).split("|")


def control_id(message: str) -> str:
    return fields(message, "MSH")[9]
