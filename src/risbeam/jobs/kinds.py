"""OLD: use jobs.job."""

from typing import Any

from risbeam.jobs.job import Job as Job


class _Kind(type):
    def __instancecheck__(cls, job: Any) -> bool:
        return bool(job.plan if cls is StudyJob else job.command == "train")


class StudyJob(metaclass=_Kind): ...


class TrainJob(metaclass=_Kind): ...
