early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: val_rmse
  patience: 10  # Validations.
  min_delta: 0.0
