# Keeps the best few epochs in checkpoints/, beside the last.ckpt that every run has.
model_checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: val_rmse
  save_top_k: 3
