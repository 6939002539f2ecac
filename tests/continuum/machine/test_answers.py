import atexit

from porex_fipy.machine import answers


def test_an_answer_is_kept_until_the_library_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    asked = []

    def run(version):
        """As a process would, from its start to its end."""
        at_exit = []
        monkeypatch.setattr(atexit, "register", lambda *call: at_exit.append(call))
        monkeypatch.setattr(answers, "_known", answers.cache(answers._known.__wrapped__))
        monkeypatch.setattr(answers.metadata, "version", lambda _: version)
        third = answers.remembered("library")(lambda text: asked.append(version) or int(text) / 3)
        assert third("1") == third("1") == 1 / 3
        for function, *arguments in at_exit:
            function(*arguments)

    for version in "112":
        run(version)
    assert asked == ["1", "2"]
