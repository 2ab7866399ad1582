"""The commands keep their compiled programs."""


def keep_compiled_programs() -> None:
    from ssfactor.compiling import keep_compiled

    keep_compiled()
