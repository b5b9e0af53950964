//! MSE, PSNR and SSIM.
