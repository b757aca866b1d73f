"""Which device and precision to run a model with."""

import torch

from ..errors import TildeError

DTYPES = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16, "int8": torch.float32}


def cpu_has(feature: str) -> bool:
    """Whether oneDNN can use 'amx_tile', 'avx512_bf16' or 'vnni' here."""
    supported = getattr(torch.cpu, f"_is_{feature}_supported", None)
    return bool(supported and supported() and torch.backends.mkldnn.is_available())


def choose_device(name: str | None) -> torch.device:
    if name in (None, "auto"):
        return torch.device("cuda" if torch.cuda.is_available() else "mps" if torch.mps.is_available() else "cpu")
    try:
        return torch.ones(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise TildeError(f"--device {name}: this torch cannot use it. Use cpu, or leave the flag out.") from error


def choose_precision(name: str, device: torch.device, int8_possible: bool) -> str:
    """Resolve 'auto' from the hardware alone, so that a job that goes on later makes the same choice."""
    if name == "int8" and not int8_possible:
        raise TildeError("--precision int8 needs a BERT model on an x86 CPU. Use --precision auto.")
    if name != "auto":
        return name
    if device.type != "cpu":
        return "fp16"
    # With AMX, quantizing the activations costs more than the faster products save.
    if int8_possible and cpu_has("vnni") and not cpu_has("amx_tile"):
        return "int8"
    return "bf16" if cpu_has("avx512_bf16") else "fp32"
