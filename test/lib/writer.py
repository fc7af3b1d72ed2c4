"""A session whose statements may block."""

from concurrent.futures import ThreadPoolExecutor, wait

from connection import Connection


class Writer:
    """Its statements run in a thread, while the session db watches."""

    def __init__(self, db):
        self.observer = db
        self.thread = ThreadPoolExecutor(1)
        self.db = Connection(db.dbname)
        self.db.rows("SET search_path = work, public; SET lock_timeout = '30s'")
        self.db.rows("SET deadlock_timeout = '50ms'; SET client_min_messages = error")
        self.pid = self.db.value("SELECT pg_backend_pid()")
        self.future = None

    def begin(self, level):
        self.db.rows(f"BEGIN ISOLATION LEVEL {level}; SELECT 1")

    def start(self, sql):
        """Returns whether the statement has come to wait for another session."""
        self.future = self.thread.submit(self.db.error, sql)
        return self.waits()

    def waits(self):
        while wait([self.future], 0.002).not_done:
            if self.observer.value("SELECT pg_blocking_pids($1)", self.pid) != "{}":
                return True
        return False

    def finish(self):
        """Commit, and return the SQLSTATE of the statement or the commit, if any."""
        error = self.future.result()
        error = self.db.error("COMMIT") or error
        return error and error.sqlstate

    def abandon(self):
        """Ends whatever it is doing, unless its session is gone."""
        if self.db.driver.closed:
            return
        if self.future and not self.future.done():
            self.observer.rows("SELECT pg_cancel_backend($1)", self.pid)
            self.future.result()
        self.db.driver.rollback()
