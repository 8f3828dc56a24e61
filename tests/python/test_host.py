"""Ctrl-C, forks and the interpreter's exit, with blocks open."""

import pytest
from stopping import script


@pytest.mark.parametrize("work", ["time.sleep(60)", "while True: pass", "threading.Event().wait()"])
def test_ctrl_c_still_works(work):
    source = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with curfew.timeout(60):
                threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
                {work}
        except KeyboardInterrupt:
            print(curfew.remaining())
    """
    assert script(source) == "None\n"


@pytest.mark.parametrize("call", ["forking()", "threading.Thread(target=forking).start()"])
def test_a_forked_child_starts_with_no_limit_and_can_set_its_own(call):
    source = f"""
        def stop(work):
            try:
                with curfew.timeout(0.02): work()
            except curfew.Timeout: print("stopped", flush=True)
        def spin():
            while True: pass
        def stop_in_thread():
            thread = threading.Thread(target=stop, args=(spin,))
            thread.start()
            thread.join()
        def forking():
            stop_in_thread()
            with curfew.timeout(0.01, cooperative=True):
                pid = os.fork()
                if pid == 0:
                    time.sleep(0.05)
                    stop(threading.Event().wait)
                    stop_in_thread()
            if pid == 0:
                os._exit(7)
            print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            done.set()
        done = threading.Event()
        {call}
        done.wait()
    """
    assert script(source) == "stopped\n" * 3 + "7\n"


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_pool_outlives_the_block_that_made_it(method):
    source = f"""
        import multiprocessing
        with curfew.Token() as token:
            pool = multiprocessing.get_context("{method}").Pool(1)
        token.cancel()
        print(pool.apply(curfew.remaining), pool.apply(time.sleep, (0.01,)))
        try:
            with curfew.timeout(0.05):
                pool.apply(time.sleep, (60,))
        except curfew.Timeout:
            print("stopped")
        pool.terminate()
    """
    assert script(source) == "None None\nstopped\n"


def test_the_interpreter_exits_with_blocks_open_and_stops_in_flight():
    source = """
        def again(work):
            while True:
                try:
                    with curfew.timeout(0.001): work()
                except curfew.Timeout: pass
        def spin():
            while True: pass
        for work in (spin, lambda: time.sleep(60), threading.Event().wait):
            threading.Thread(target=again, args=(work,), daemon=True).start()
        thread = threading.Thread(target=curfew.timeout(60).__enter__)
        thread.start()
        thread.join()
        time.sleep(0.05)
        curfew.timeout(60).__enter__()
        with curfew.timeout(60):
            print("leaving")
            sys.exit(0)
    """
    for _ in range(4):
        assert script(source) == "leaving\n"


def test_a_limit_works_in_an_exit_handler():
    source = """
        import atexit
        def last():
            try:
                with curfew.timeout(0.01):
                    while True: pass
            except curfew.Timeout: print("stopped")
        atexit.register(last)
        atexit.register(curfew._native.before_exit)
    """
    assert script(source) == "stopped\n"


def test_importing_starts_no_thread():
    assert script("print(len(os.listdir('/proc/self/task')))") == "1\n"
