import pytest

from tests.running import TINY


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("train system.bits=0", "system.bits"),
        ("train system.bits=true", "system.bits"),
        ("train system.bits=2.5", "system.bits"),
        ("train csi.eta=-0.1", "csi.eta"),
        ("train csi.eta=nan", "csi.eta"),
        ("train system.weights=[1,2,3]", "system.weights"),
        ("train system.weights=0.5,0.5", "system.weights"),
        (
            "train system.elemnts=20",
            "system.elemnts is not a setting; did you mean system.elements",
        ),
        ("train +system.colour=red", "system.colour"),
        ("train system.elements=many", "system.elements"),
        ("train system.elements=20000", "system.elements"),
        ("train system.elements=1000000000000", "system.elements"),
        ("train budget.train_samples=100000000000", "budget.train_samples"),
        ("evaluate data.test_samples=100000000000", "data.test_samples"),
        ("channels out=c.npz system.elements=1000000000", "system.elements"),
        ("train system.columns=7", "system.columns"),
        ("train model=dqn", "model must be one of dqnn, dqnn_plus, idqnn, idqnn_plus, unfolded"),
        ("train model.c=0", "model.c"),
        ("train model=idqnn model.lambda=-1", "model.lambda"),
        ("train +model.backbone_options.depth=3", "model.backbone_options"),
        ("train qos.min_rates=[1]", "qos.min_rates"),
        ("train seed=${nothing}", "seed"),
        ("train seed", "KEY=VALUE"),
        ("train budget=null", "budget needs a value"),
        ("train store=", "store needs a value"),
        ("train command=tune", "command"),
        ("train hydra.launcher.n_jobs=2", "launcher=parallel"),
        ("train model=idqnn study.power_dbm=1e9", "study.power_dbm"),
        ("train tracking={optuna_url:'sqlite://a:b@c'}", "tracking.optuna_url=URL"),
        ("tune model=dqnn,dqn", "model must be one of"),
        ("train model.lr=1e-3", "did you mean budget.learning_rate"),
        ("train +model.lr=1e-3", "did you mean budget.learning_rate"),
        ("train optimizer.lr=1e-3", "did you mean budget.learning_rate"),
        ("train +optimizer.lr=1e-3", "budget.learning_rate"),
        ("train trainer.max_epochs=3", "did you mean budget.max_epochs"),
        ("train -m +dropout=0.1,0.2", "sweeping dropout would only repeat one job"),
        ("evaluate -m optimizer=adam,sgd", "optimizer has no effect on `evaluate`"),
        ("train -m seed=glob(*)", "glob is for config groups"),
        ("train +optimizer.colour=red", "optimizer does not suit torch.optim.Adam"),
        ("train callbacks.a._target_=no.Such", "callbacks.a._target_: cannot import no.Such"),
        ("train callbacks.a.patience=3", "callbacks.a._target_"),
        ("train model.loss=fair", "model.loss must be one of wsr"),
        ("train device=tpu", "device"),
        ("train device=cuda:99", "device is cuda:99"),
        ("train system.user_positions=[[1,2]]", "system.user_positions"),
        ("train system=jiang2021 system.user_x=3", "system.user_x"),
        ("train system.elements=1024", "model=unfolded"),
        ("tune model.c=1,2 study.objective=test/wsr", "study.objective must be a validation"),
        ("tune model.c=1,2 study.objective=[val/gap,val/loss] study.pruning=true", "pruning"),
        ("tune model.c=interval(1,2) study.sampler=grid", "study.sampler"),
        ("tune model.c=1,2 study.sampler_options.colour=1", "study.sampler_options"),
        ("tune model.c=1,2 study.seeds=[1,1]", "study.seeds"),
        ("tune -m model.c=interval(1,2) seed=0,1 study.name=one", "several different jobs"),
        ("evaluate checkpoint=runs:/abc", "runs:/RUN_ID"),
        ("rerun missing.yaml", "missing.yaml"),
        ("train threads=0", "threads"),
        ("train data=3", "data is a section"),
        ("train out=result.txt", "result.txt"),
        ("train train_at.elements=20", "train_at.elements"),
        ("train checkpoint=model.pt", "checkpoint"),
        ("train -m system.bits=2,0", "system.bits"),
        ("train -m seed=range(1000000000)", "limit"),
        ("calibrate system.bits=null", "system.bits"),
        ("calibrate study.max_trials=1", "study.max_trials"),
        ("search-c study.c_start=100", "study.c_start"),
        ("tune", "study.space"),
        ("tune model.c=interval(-1,5)", "model.c"),
        ("tune method.effort=interval(1,5)", "method.effort"),
        ("evaluate method=exhaustive", "exhaustive"),
        ("evaluate method.effort=lots", "method.effort"),
        ("evaluate method.start=checkpoint", "checkpoint"),
        ("evaluate checkpoint=missing.pt", "missing.pt"),
        ("evaluate channels=missing.mat", "missing.mat"),
        ("solve out=solved.npz", "channels"),
        ("evaluate model=idqnn", "checkpoint=PATH"),
        ("evaluate system=geometric system.ap_ris.extra_loss_db=150", "implausibly low"),
        ("train method=bcd", "method has no effect"),
        ("train study.seeds=[0,1]", "study.seeds has no effect"),
        ("train imitation.epochs=1", "without imitation.method"),
        ("evaluate energy.static_mw=1", "without objective=energy_efficiency"),
        ("evaluate +sytem.elements=8", "did you mean system.elements"),
        ("evaluate system=geometric system.ap_user.exponent=3", "system.direct=true"),
        (
            "evaluate surface=table surface.gain_db=[0,-1] surface.phase_deg=[0,90] system.bits=3",
            "system.bits has no effect",
        ),
        ("sweep nothing", "wsr_vs_power"),
        ("report", "holds no runs"),
        ("ui ui.port=0", "ui.port"),
    ],
)
def test_one_line_names_the_cause_and_nothing_is_created(risbeam, tmp_path, words, named):
    refused = risbeam(*words.split())
    assert refused.code == 2
    assert named in refused.err and refused.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_for_another_size_is_refused(risbeam, result_of):
    checkpoint = result_of("train", *TINY)["checkpoint"]
    refused = risbeam("evaluate", f"checkpoint={checkpoint}", "system.elements=6", "store=new")
    assert refused.code == 2
    assert refused.err == "risbeam: system.elements is 6 here, but the checkpoint is for 4\n"
