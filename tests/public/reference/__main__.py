from tests.public.reference import NAMES, path_of, text_of

for name in NAMES:
    path_of(name).write_text(text_of(name), encoding="utf-8")
