"""What a fetch left on the disk, and what a dry run printed."""


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/[!.]*")}


def listed(result):
    assert result.exit_code == 0, result.output
    return {word for word in result.stdout.split() if word.startswith("VINCI")}
