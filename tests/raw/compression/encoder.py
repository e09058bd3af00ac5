"""A slow ``.Z`` encoder, for streams that ``compress`` does not write."""


def encode(content, max_width=16, clear_every=None, block_mode=True):
    stream = bytearray([0x1F, 0x9D, max_width | block_mode << 7])
    table, group, width, string, n_codes = {}, [], 9, b"", 0

    def flush(n_bytes):
        bits = sum(code << width * index for index, code in enumerate(group))
        stream.extend(bits.to_bytes(n_bytes, "little"))
        group.clear()

    def put(code, ends_group=False):
        group.append(code)
        if ends_group or len(group) == 8:
            flush(width)

    for index in range(len(content)):
        longer = string + content[index : index + 1]
        if not string or longer in table:
            string = longer
            continue
        entry = 256 + block_mode + len(table)
        widens = entry == 1 << width and width < max_width
        put(table.get(string, string[0]), widens)
        width += widens
        if entry < 1 << max_width:
            table[longer] = entry
        string, n_codes = longer[-1:], n_codes + 1
        if n_codes == clear_every:
            put(256, ends_group=True)
            table, width, n_codes = {}, 9, 0
    if string:
        put(table.get(string, string[0]))
    flush(-(-len(group) * width // 8))
    return bytes(stream)
